classdef sysmat
    %SYSMAT A system matrix for which A*x and A'*y run on sysmat's kernels.
    %   A = SYSMAT(S) copies a matrix, and folds the symmetries that it has.
    %   A = SYSMAT(FILE) opens an .smx file, a recipe or any importable matrix.
    %   A = SYSMAT('geometry', 'parallel', 'image', 256, 'views', 256, 'bins', 256) makes one.
    %   Each form takes further names and values, which are the programs' long flags.
    %
    %   Products are computed in single precision, and have the class of x. Arrays are in the order of
    %   the matrix, as x(:) and y(:) are: for a generated matrix, an image is NX by NY and data are
    %   bins by views. Run SYSMAT_BUILD once first.
    %
    %   See also SOLVE, SYSMAT_BUILD.
    properties (SetAccess = private)
        image_size
        data_size
    end
    properties (Access = private)
        holder
        options
        is_transposed = false
    end
    methods
        function A = sysmat(varargin)
            source = '';
            if mod(nargin, 2) == 1
                source = varargin{1};
                varargin(1) = [];
                if isnumeric(source) || islogical(source)
                    source = sparse(double(source));
                else
                    source = char(source);
                end
            end
            A.options = sysmat_options(varargin);
            opened = sysmat_mex('open', 0, source, A.options);
            A.holder = sysmat_handle(opened{1});
            A.image_size = fliplr(opened{2});
            A.data_size = fliplr(opened{3});
        end

        function varargout = size(A, dimension)
            sizes = [prod(A.data_size), prod(A.image_size), 1];
            if A.is_transposed
                sizes = sizes([2 1 3]);
            end
            if nargin > 1
                varargout = {sizes(min(dimension, 3))};
            elseif nargout <= 1
                varargout = {sizes(1:2)};
            else
                varargout = num2cell(sizes(min(1:nargout, 3)));
            end
        end

        function A = ctranspose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function A = transpose(A)
            A.is_transposed = ~A.is_transposed;
        end

        function y = mtimes(A, x)
            if ~isa(A, 'sysmat')
                y = (x' * A')';
                return
            end
            verbs = {'forward', 'back'};
            y = sysmat_mex(verbs{1 + A.is_transposed}, A.holder.number, single(full(x)), A.options);
            if ~isa(x, 'single')
                y = double(y);
            end
        end

        function s = sum(A, dimension)
            if nargin < 2 || dimension == 1
                s = (A' * ones(size(A, 1), 1))';
            else
                s = A * ones(size(A, 2), 1);
            end
        end

        function x = solve(A, y, varargin)
            %SOLVE Reconstruct: x = SOLVE(A, y, 'algorithm', 'osem', 'subsets', 8, 'iterations', 5).
            %   y is a vector, bins by views, or bins by slices by views. x has size A.image_size.
            assert(~A.is_transposed, 'sysmat:usage', 'solve takes A, not its transpose');
            settings = [A.options, sysmat_options(varargin)];
            x = double(sysmat_mex('solve', A.holder.number, single(full(y)), settings));
        end

        function store(A, file, varargin)
            %STORE Write .smx, or the unfolded matrix as .mat, .npz or .mtx.
            assert(~A.is_transposed, 'sysmat:usage', 'store takes A, not its transpose');
            [~] = sysmat_mex('save', A.holder.number, char(file), [A.options, sysmat_options(varargin)]);
        end

        function disp(A)
            fprintf('  %dx%d sysmat\n', size(A, 1), size(A, 2));
        end
    end
end
